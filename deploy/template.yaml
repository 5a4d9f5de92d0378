AWSTemplateFormatVersion: "2010-09-09"
Description: ggvnn's Lambda function, with a repository for its image and a bucket for its store

Parameters:
  Image:
    Type: String
    Default: ""
    Description: The image's URI. Leave it empty at first, to get the repository that the image is pushed to.
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
  Memory:
    Type: Number
    Default: 2048
    MinValue: 512
    MaxValue: 10240
    Description: In MB. A solve uses one core, and Lambda gives a whole one from 1,769 MB.
  Timeout:
    Type: Number
    Default: 900
    MinValue: 10
    MaxValue: 900
    Description: In seconds

Conditions:
  HasImage: !Not [!Equals [!Ref Image, ""]]

Resources:
  Bucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate  # the results were paid for
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        Rules:
          - Prefix: store/tmp/
            ExpirationInDays: 1
            Status: Enabled

  Repository:
    Type: AWS::ECR::Repository
    Properties:
      RepositoryName: !Ref AWS::StackName
      EmptyOnDelete: true
      RepositoryPolicyText:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal:
              Service: lambda.amazonaws.com
            Action: [ecr:BatchGetImage, ecr:GetDownloadUrlForLayer]
            Condition:
              ArnLike:
                aws:SourceArn: !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:${AWS::StackName}

  Logs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}
      RetentionInDays: 7

  # The function reads and adds blobs. It cannot list or delete, and it never touches a reduction.
  FunctionRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal:
              Service: lambda.amazonaws.com
            Action: sts:AssumeRole
      Policies:
        - PolicyName: solve
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: s3:GetObject
                Resource: !Sub ${Bucket.Arn}/store/ggvnn-store
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject]
                Resource:
                  - !Sub ${Bucket.Arn}/store/objects/*
                  - !Sub ${Bucket.Arn}/store/tmp/*
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt Logs.Arn

  Function:
    Type: AWS::Lambda::Function
    Condition: HasImage
    Properties:
      FunctionName: !Ref AWS::StackName
      PackageType: Image
      Code:
        ImageUri: !Ref Image
      Architectures: [!Ref Architecture]
      MemorySize: !Ref Memory
      Timeout: !Ref Timeout
      Role: !GetAtt FunctionRole.Arn

  CallerPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasImage
    Properties:
      Description: For whoever runs ggvnn with this function and this store
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: lambda:InvokeFunction
            Resource: !GetAtt Function.Arn
          - Effect: Allow
            Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
            Resource: !Sub ${Bucket.Arn}/store/*
          - Effect: Allow
            Action: s3:ListBucket
            Resource: !GetAtt Bucket.Arn

Outputs:
  Repository:
    Value: !GetAtt Repository.RepositoryUri
  Store:
    Value: !Sub s3://${Bucket}/store
  CallerPolicy:
    Condition: HasImage
    Value: !Ref CallerPolicy
